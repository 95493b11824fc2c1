"""Filling missing samples."""
