"""What an area's own operator sends and is shown. None of it crosses a border."""
