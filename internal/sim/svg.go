package sim

import (
	"fmt"
	"html"
	"io"
	"math"
	"strings"
)

// Plot is a panel that shows two columns against the first: ours, and then the
// one to compare it with.
type Plot struct {
	Title  string
	Series []int
	LogX   bool
}

const (
	panelWidth, panelHeight = 520, 380
	plotLeft, plotRight     = 56, 490
	plotTop, plotBottom     = 96, 326
)

// WriteSVG draws the table's plots side by side.
func (t *Table) WriteSVG(w io.Writer) error {
	var b strings.Builder
	width := max(panelWidth*len(t.Plots), panelWidth)
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", width, panelHeight)
	fmt.Fprintf(&b, "<title>%s</title>\n"+`<rect width="100%%" height="100%%" fill="#fff"/>`+"\n", html.EscapeString(t.Title))
	fmt.Fprintf(&b, `<text x="%d" y="22" fill="#555">%s</text>`+"\n", plotLeft, html.EscapeString(t.Title))
	for i, plot := range t.Plots {
		fmt.Fprintf(&b, `<g transform="translate(%d)">`+"\n", i*panelWidth)
		t.draw(&b, plot)
		b.WriteString("</g>\n")
	}
	b.WriteString("</svg>\n")
	_, err := io.WriteString(w, b.String())
	return err
}

func (t *Table) draw(b *strings.Builder, plot Plot) {
	along := func(row []any) float64 {
		if plot.LogX {
			return math.Log(number(row[0]))
		}
		return number(row[0])
	}
	first, last, highest := along(t.Rows[0]), along(t.Rows[len(t.Rows)-1]), 0.0
	for _, row := range t.Rows {
		for _, k := range plot.Series {
			highest = max(highest, number(row[k]))
		}
	}
	step := roundStep(highest / 6)
	steps := max(1, math.Ceil(highest/step))
	x := func(row []any) float64 {
		return plotLeft + (plotRight-plotLeft)*(along(row)-first)/max(last-first, 1e-9)
	}
	y := func(v float64) float64 { return plotBottom - (plotBottom-plotTop)*v/(steps*step) }
	label := func(k int) string { return strings.ReplaceAll(t.Columns[k].Name, "_", " ") }

	fmt.Fprintf(b, `<text x="%d" y="52" font-size="15" font-weight="bold">%s</text>`+"\n", plotLeft, html.EscapeString(plot.Title))
	for i := range int(steps) + 1 {
		v := float64(i) * step
		fmt.Fprintf(b, `<path d="M%d %.1fH%d" stroke="#ddd"/><text x="%d" y="%.1f" text-anchor="end">%.4g</text>`+"\n", plotLeft, y(v), plotRight, plotLeft-8, y(v)+4, v)
	}
	right := math.Inf(1)
	for i := len(t.Rows) - 1; i >= 0; i-- {
		if row := t.Rows[i]; right-x(row) >= 44 {
			right = x(row)
			fmt.Fprintf(b, `<text x="%.1f" y="%d" text-anchor="middle">`+t.Columns[0].Format+"</text>\n", right, plotBottom+18, row[0])
		}
	}
	fmt.Fprintf(b, `<text x="%d" y="%d" text-anchor="middle">%s</text>`+"\n", (plotLeft+plotRight)/2, plotBottom+40, label(0))

	styles := [...]struct{ colour, dashes, fill string }{{"#0b62a4", "none", "#0b62a4"}, {"#b3541e", "6 4", "#fff"}}
	for i, k := range plot.Series {
		var points, marks string
		for _, row := range t.Rows {
			points += fmt.Sprintf("%.1f,%.1f ", x(row), y(number(row[k])))
			marks += fmt.Sprintf(`<circle cx="%.1f" cy="%.1f" r="3"/>`, x(row), y(number(row[k])))
		}
		style, legend := styles[i], plotLeft+190*i
		fmt.Fprintf(b, `<g stroke="%s" stroke-width="2" fill="%s"><g fill="none" stroke-dasharray="%s"><polyline points="%s"/><path d="M%d 72h26"/></g>%s</g>`+"\n",
			style.colour, style.fill, style.dashes, points, legend, marks)
		fmt.Fprintf(b, `<text x="%d" y="76">%s</text>`+"\n", legend+32, label(k))
	}
}

// roundStep returns the least of 1, 2 or 5 times a power of ten that is at least v.
func roundStep(v float64) float64 {
	if v <= 0 {
		return 1
	}
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= v {
			return factor * power
		}
	}
	return 10 * power
}

func number(cell any) float64 {
	if n, ok := cell.(int); ok {
		return float64(n)
	}
	return cell.(float64)
}
