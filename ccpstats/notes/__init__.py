"""The wording of notes, warnings and advice."""
