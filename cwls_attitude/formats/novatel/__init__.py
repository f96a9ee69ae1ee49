"""NovAtel's logs, as in the OEM7 Commands and Logs manual. Bynav's receivers send them too."""
