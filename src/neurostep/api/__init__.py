"""What `import neurostep` offers. The commands and the studio call it too."""
