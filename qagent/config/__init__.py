"""The configuration: declared once in `settings`, read and checked by `load`."""
