"""Process models, and the expressions that they are written in."""
