"""Results for people: the terminal, plots and the HTML report."""
