name: find-order
description: Gives an order's item, price and status. The mail address must be the buyer's.
inputs:
  order: {type: string, description: "The order's number, such as A44."}
  email: {type: string, description: The buyer's mail address.}
nodes:
  orders:
    use: set # in a real shop, `sql` or `http` with a connection
    with:
      value:
        - {order: A44, email: buyer@example.com, item: Stockpot, price: 59, status: delivered}
        - {order: A45, email: buyer@example.com, item: Ladle, price: 9, status: on its way}
  found:
    use: set
    after: orders
    with:
      value: "{{ data | selectattr('order', 'eq', input.order) | selectattr('email', 'eq', input.email) | list }}"
  missing:
    use: fail
    after: found
    if: not data
    with: {code: no_such_order, message: "That address has no order {{ input.order }}."}
output: "{{ nodes.found[0] }}"
