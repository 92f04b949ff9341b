"""SQL text to syntax trees and back, and the checks that need no table."""
