"""The HTTP routes. Each module builds a router from the parts that it needs."""
