"""The explorer as one HTML file, whose sliders step through answers worked out beforehand."""
