"""`BlockTriangular`, its constructors and its algebra."""
