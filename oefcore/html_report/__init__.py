"""A result as one HTML file that needs no network. Jinja writes the page, and plotly.js draws in it."""
