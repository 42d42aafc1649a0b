"""Making one system out of what each member says of its ties."""
