"""What each public function computes on one block of channels."""
