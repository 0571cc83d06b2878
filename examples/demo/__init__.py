"""`make demo`: questions about real places, answered by rtree and by GiST."""
