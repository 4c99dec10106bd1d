import re

from playwright.sync_api import expect

RECIPE = """\
name: NAME
nodes:
  never: {use: set, if: false, with: {value: "{{ now | date_format('%Q') }}"}}
  token: {use: echo, if: false, with: {value: "{{ secrets.NEVER_SET }}"}}
  sum:
    use: code
    if: false
    with:
      source: |
        x = 1
        sum([x, 2)
"""


def test_mistakes_are_shown_at_their_lines_and_do_not_stop_a_recipe_that_never_reaches_them(api, page, visit, unique):
    visit(api, "new-recipe")
    page.get_by_label("The recipe, as YAML").fill(RECIPE.replace("NAME", unique))

    expected = ["Line 3 .*`%Q`", "Line 4 .*`stockpot secrets set NEVER_SET`", "Line 11 .*SyntaxError"]
    expect(page.get_by_role("listitem")).to_contain_text([re.compile(each) for each in expected])
    for name in ("Save", "Run…", "Start"):
        page.get_by_role("button", name=name, exact=True).click()
    expect(page.locator(".head .badge")).to_contain_text("completed")
