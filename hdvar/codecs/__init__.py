"""How each kind of value is written as built-in types, and read back."""
