"""The `ssnfit` command."""
