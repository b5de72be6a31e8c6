"""A result as one HTML file that works offline. Users' text reaches the page only as JSON, and is shown as text."""
