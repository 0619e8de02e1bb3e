"""What all tests share: their input, their outcome and common numerics."""
