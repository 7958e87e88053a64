"""The `jaxladder` command."""
