name: user-report
description: Turns a list of users into CSV, and raises an alert when the list is empty.
inputs:
  url: {type: string, description: Where to get the users as JSON.}
nodes:
  fetch:
    name: Fetch the users
    use: http
    with: {url: "{{ input.url }}"}
  settle:
    name: Wait 3 seconds
    use: delay
    after: fetch
    with: {seconds: 3}
  check:
    name: Is there a first user?
    use: condition
    after: settle
    with: {field: 0.name, operator: not-empty}
  csv:
    name: Convert to CSV
    use: convert
    after: check.true
    with: {to: csv}
  alert:
    name: Raise an alert
    use: notify
    after: check.false
    with: {title: The list of users is empty, level: warning}
output: "{{ nodes.csv | default(none) }}"
