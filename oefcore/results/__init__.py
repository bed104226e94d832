"""Result tables, their checks, reports and plots."""
