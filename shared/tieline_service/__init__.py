"""What both services need in order to run: app, access, TLS, kits, stores and pages. Internal."""
