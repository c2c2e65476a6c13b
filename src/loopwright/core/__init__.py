"""What every package needs: errors, array types, compilation, progress, files and wording."""
