"""The Network, its modules, and the views of it: the summary, the report and what a picture shows."""
