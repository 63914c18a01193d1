"""What users hand in: recognising it, reading its labels, and viewing it as a Table."""
