"""What both families of elements need to know of their place in space."""
