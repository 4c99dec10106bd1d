cases:
  - name: two pages become one table
    input: {url: "https://example.com/items"}
    mocks:
      pages.get:
        - output: {items: [{id: "007", name: leek}], next: page-2}
        - output: {items: [{id: "008", name: kale, origin: {country: PT}}]}
    expect:
      output: {rows: 2, file: items.csv}
      outputs:
        csv: "id,name,origin.country\r\n007,leek,\r\n008,kale,PT\r\n"
      calls:
        pages.get: [{query: {cursor: null}}, {query: {cursor: page-2}}]

  - name: a page that is refused fails the run, and no file is half written
    input: {url: "https://example.com/items"}
    mocks:
      pages[0].get: {output: {items: [{id: 1}], next: page-2}}
      pages[1].get: {error: {code: http_error, message: 403 Forbidden}}
    expect:
      status: failed
      error: {node: "pages[1].get"}
      nodes: {file: canceled}
