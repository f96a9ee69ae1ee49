"""What the logs of NovAtel's OEM receivers share with Unicore's, in binary and as text."""
