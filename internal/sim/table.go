package sim

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// Table is the result of an experiment.
type Table struct {
	Title   string
	Columns []Column
	Rows    [][]any // of string, int and float64
	Plots   []Plot
	Notes   []string
	// Failures are what should have held and did not.
	Failures []string
}

// Column names a column, and gives the fmt verb for its values.
type Column struct{ Name, Format string }

func (t *Table) add(row ...any) { t.Rows = append(t.Rows, row) }

// cells returns the names and then each row, as text.
func (t *Table) cells() [][]string {
	cells := make([][]string, 1+len(t.Rows))
	for k, column := range t.Columns {
		cells[0] = append(cells[0], column.Name)
		for i, row := range t.Rows {
			cells[1+i] = append(cells[1+i], fmt.Sprintf(column.Format, row[k]))
		}
	}
	return cells
}

// WriteText writes the table for a terminal.
func (t *Table) WriteText(w io.Writer) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(out, "%s\n\n", t.Title)
	for _, row := range t.cells() {
		fmt.Fprintln(out, strings.ReplaceAll(strings.Join(row, "\t"), "_", " ")+"\t")
	}
	if len(t.Notes)+len(t.Failures) > 0 {
		fmt.Fprintln(out)
	}
	for _, note := range t.Notes {
		fmt.Fprintln(out, wrap(note, 100))
	}
	for _, failure := range t.Failures {
		fmt.Fprintln(out, "FAILED:", failure)
	}
	return out.Flush()
}

func wrap(text string, width int) string {
	if len(text) <= width {
		return text
	}
	i := strings.LastIndexByte(text[:width], ' ')
	if i < 0 {
		return text
	}
	return text[:i] + "\n" + wrap(text[i+1:], width)
}

// WriteCSV writes the names and the rows.
func (t *Table) WriteCSV(w io.Writer) error { return csv.NewWriter(w).WriteAll(t.cells()) }

// MarshalJSON gives each row as an object.
func (t *Table) MarshalJSON() ([]byte, error) {
	rows := make([]map[string]any, len(t.Rows))
	for i, row := range t.Rows {
		rows[i] = map[string]any{}
		for k, column := range t.Columns {
			rows[i][column.Name] = row[k]
		}
	}
	return json.Marshal(map[string]any{
		"title": t.Title, "rows": rows,
		"notes": append([]string{}, t.Notes...), "failures": append([]string{}, t.Failures...),
	})
}
