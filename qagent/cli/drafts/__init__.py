"""What `import` and `init` share: reading other programs' files, and writing qagent's."""
