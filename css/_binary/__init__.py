"""Arrays of bits, and linear algebra over GF(2)."""
