"""One utility: its reduction, local problems, routes and page. Internal."""
