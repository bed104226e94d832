"""The project's own case folders, workbooks, scenario tables and study folders."""
