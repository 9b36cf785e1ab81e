"""The `jqram` command."""
