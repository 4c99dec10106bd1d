# stockpot connectors add helpdesk helpdesk.openapi.yaml
# stockpot connections set helpdesk --type bearer --base-url https://helpdesk.example.com/v1
name: stale-tickets
description: Closes the tickets that have waited too long for an answer.
inputs:
  days: {type: integer, default: 30}
nodes:
  stale:
    use: helpdesk.listTickets
    with:
      connection: helpdesk
      status: [waiting]
      idle_days: "{{ input.days }}"
      paginate: {items: body.tickets, next: {cursor: body.next}}
  each:
    use: foreach
    after: stale
    with: {items: "{{ data }}", as: ticket}
    nodes:
      close:
        use: helpdesk.updateTicket
        with:
          connection: helpdesk
          id: "{{ ticket.id }}"
          body: {status: closed, note: "Closed after {{ input.days }} days without an answer."}
output:
  closed: "{{ nodes.stale | map(attribute='id') | list }}"
