"""Small tools that know nothing of MI: messages, threads, limits, names and the checks of options."""
