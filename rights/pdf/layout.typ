// Lays out the blocks that document.py writes to content.json. Strings are only ever shown, never evaluated.
#let data = json("content.json")
#let margin = 20mm
#let text-width = (a4: 210mm, us-letter: 8.5in).at(data.paper) - 2 * margin
#let cell-padding = 4pt
#let muted = luma(85)

#set document(title: data.title)
#set text(font: data.fonts, size: 10pt, ligatures: false, hyphenate: false, overhang: false, cjk-latin-spacing: none)
#set par(leading: 0.7em, spacing: 0.7em)
#set page(paper: data.paper, margin: margin, footer: context {
  set text(size: 8pt, fill: muted)
  grid(
    columns: (1fr, auto),
    column-gutter: 1em,
    data.footer, [Page #counter(page).display() of #counter(page).final().first()],
  )
})
#show heading: set block(above: 18pt, below: 10pt)
#show heading.where(level: 1): set text(size: 18pt)
#show heading.where(level: 2): set text(size: 13pt)
#show heading.where(level: 3): set text(size: 10.5pt)

// A word that is wider than its column may break anywhere. Empty boxes allow that without adding a character, so
// that an address which is copied from the PDF still works. The scripts named here break without spaces already.
#let word = regex("[^\\s\\p{Han}\\p{Hiragana}\\p{Katakana}\\p{Thai}\\p{Lao}\\p{Khmer}\\p{Myanmar}]{3,}")
#let show-text(value, width, side: auto) = context {
  let surely-fits = calc.max(2, int(width / text.size))
  let breakable(long) = if measure(long).width <= width { long } else {
    long.clusters().chunks(calc.min(4, surely-fits)).map(chunk => [#chunk.join()]).join(box())
  }
  set align(if side != auto { side } else if value.rtl { right } else { left })
  for line in value.lines {
    set text(dir: if line.rtl { rtl } else { ltr })
    let position = 0
    let pieces = for found in line.text.matches(word).filter(found => found.text.len() >= surely-fits) {
      [#line.text.slice(position, found.start)#breakable(found.text)]
      position = found.end
    }
    let shown = [#pieces#line.text.slice(position)]
    block(width: 100%, spacing: 0.7em, if line.text.trim() == "" { v(0.4em) } else { shown })
  }
}

#let show-fields(item) = {
  set text(size: 9.5pt)
  let (label-width, gutter) = (38mm, 3mm)
  grid(
    columns: (label-width, 1fr),
    column-gutter: gutter,
    row-gutter: 8pt,
    ..for (label, value) in item.rows {
      (
        text(fill: muted, show-text(label, label-width, side: left)),
        show-text(value, text-width - label-width - gutter, side: left),
      )
    }
  )
}

#let show-table(item) = {
  set text(size: 9pt)
  let cells(row, weight) = row.enumerate().map(((column, value)) => text(weight: weight, show-text(
    value,
    text-width * item.shares.at(column) - 2 * cell-padding,
    side: if column in item.right_aligned { right } else { left },
  )))
  table(
    columns: item.shares.map(share => share * 1fr),
    inset: (x: cell-padding, y: 6pt),
    stroke: (_, y) => (bottom: if y == 0 { 0.8pt } else { 0.4pt + luma(190) }),
    table.header(..cells(item.header, "bold")),
    ..for (index, row) in item.rows.enumerate() {
      cells(row, if item.has_total and index == item.rows.len() - 1 { "bold" } else { "regular" })
    }
  )
}

#let show-pictures(item) = {
  set text(size: 8.5pt, fill: muted)
  let (count, gutter) = (item.items.len(), 5mm)
  let width = (text-width - (count - 1) * gutter) / count
  block(breakable: false, grid(
    columns: (1fr,) * count,
    column-gutter: gutter,
    row-gutter: 6pt,
    ..item.items.map(it => image(it.file, width: calc.min(width, item.max_height_mm * 1mm * it.aspect_ratio))),
    ..item.items.map(it => show-text(it.caption, width)),
  ))
}

#for item in data.blocks {
  if item.kind == "page_break" {
    pagebreak(weak: true)
  } else if item.kind == "heading" {
    heading(level: item.level, outlined: false, show-text(item.text, text-width))
  } else if item.kind == "paragraph" {
    set text(weight: if item.bold { "bold" } else { "regular" }, size: if item.small { 8.5pt } else { 10pt })
    block(spacing: 13pt, width: 100%, show-text(item.text, text-width))
  } else {
    block(spacing: 13pt, (fields: show-fields, table: show-table, pictures: show-pictures).at(item.kind)(item))
  }
}
