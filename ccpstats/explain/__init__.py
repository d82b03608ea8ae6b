"""What is said of a change once it is dated: its verdict, what moved, and by how much."""
