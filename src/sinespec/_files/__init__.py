"""Optional front ends. They import the core; the core imports none of them."""
