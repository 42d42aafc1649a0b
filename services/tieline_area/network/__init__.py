"""The DC power flow of an area, and its reduction to the boundary buses."""
