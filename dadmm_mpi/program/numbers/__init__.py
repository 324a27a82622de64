"""What a program's numbers say of its units, and which of them stand for zero or for infinity."""
