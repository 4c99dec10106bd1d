cases:
  - name: a count is added up, held against the books and mailed
    input:
      count: {name: count.csv, content: "sku;counted\n007;3\n007;4\n101;5\n999;1\n"}
    mocks:
      booked:
        output:
          - {sku: "007", name: Leeks, in_stock: 10, price: 0.1}
          - {sku: "101", name: Potatoes, in_stock: 5, price: 2.5}
      mail: {output: {}}
    expect:
      output:
        - {sku: "007", name: Leeks, in_stock: 10, counted: 7, value: -0.3}
        - {sku: "999", name: not in the books, in_stock: null, counted: 1, value: null}
      calls:
        mail: [{subject: 2 of 3 products differ from the books}]

  - name: a product that the books do not know is reported
    input:
      count: {name: count.csv, content: "sku,counted\nA1,2\n"}
    mocks:
      booked: {output: []}
      mail: {output: {}}
    expect:
      output: [{sku: A1, name: not in the books, in_stock: null, counted: 2, value: null}]

  - name: a sheet with other columns sends no mail
    input:
      count: {name: count.csv, content: "article,amount\n1,2\n"}
    expect:
      status: failed
      error: {code: sql_error, node: counted}
