name: stock-report
description: Upload a stock count, and get by mail where it differs from the books.
start: [{form: {}}]
inputs:
  count: {type: file, title: The count, description: A spreadsheet or a CSV file with the columns sku and counted.}
nodes:
  counted:
    use: sql
    with:
      tables: {sheet: "{{ input.count }}"}
      query: select sku::text as sku, sum(counted) as counted from sheet group by all order by sku
  booked:
    use: sql
    after: counted
    with:
      connection: warehouse
      query: select sku, name, in_stock, price from products where sku in {{ data | map(attribute='sku') }}
  gaps:
    use: sql
    after: booked
    with:
      tables: {counted: "{{ nodes.counted }}", booked: "{{ data }}"}
      query: |
        select c.sku, coalesce(b.name, 'not in the books') as name, b.in_stock, c.counted,
          (c.counted - b.in_stock) * b.price as value
        from counted c left join booked b on b.sku = c.sku
        where c.counted is distinct from b.in_stock
        order by c.sku
  sheet: {use: convert, after: gaps, with: {to: xlsx, filename: gaps.xlsx}}
  mail:
    use: email
    after: sheet
    with:
      connection: mail
      to: stock@example.com
      subject: "{{ nodes.gaps | length }} of {{ nodes.counted | length }} products differ from the books"
      text: "The differences in {{ input.count.name }} are attached."
      attachments: ["{{ data }}"]
output: "{{ nodes.gaps }}"
