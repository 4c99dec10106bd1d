"""The built-in components, in a folder for each family. A file there is one component, and a folder holds helpers.

Every process imports the components' files, so a library is imported in the function that uses it.
"""
