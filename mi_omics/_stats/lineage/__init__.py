"""Related samples: trees and the changes along them, strata of ancestry, and the check for structure."""
