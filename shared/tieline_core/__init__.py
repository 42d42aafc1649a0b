"""What every package needs: errors, arrays, linear algebra, text, files and time. Internal."""

VERSION = "0.3.0"
