"""What a release promises to later ones: its index files, and its SQL surface."""
