"""Links between buses, the trees that they make, and their physics."""
