"""What people ask after the first number: why, at what price, and what happens along the way."""
