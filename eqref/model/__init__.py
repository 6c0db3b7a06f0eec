"""f, c and D, from whatever form the user gave."""
