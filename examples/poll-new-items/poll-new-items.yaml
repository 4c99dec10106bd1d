name: poll-new-items
description: Looks at a list every five minutes, and announces each item once.
start:
  - {cron: "*/5 * * * *", input: {url: "https://api.example.com/tickets"}}
inputs:
  url: {type: string}
nodes:
  list:
    use: http
    with: {url: "{{ input.url }}"}
  fresh:
    use: dedupe
    after: list
    with: {items: "{{ data }}", by: id, ttl: 90d}
  each:
    use: foreach
    after: fresh
    with: {items: "{{ data }}", as: ticket}
    nodes:
      announce:
        use: notify
        with: {title: "New ticket {{ ticket.id }}", message: "{{ ticket.title }}"}
output:
  announced: "{{ nodes.fresh | map(attribute='id') | list }}"
