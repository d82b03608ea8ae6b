"""The plots. Line style and lightness carry the meaning, so they read without colour."""
