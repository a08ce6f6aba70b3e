package experiment

import (
	"encoding/csv"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/htlc-gp/gpd/internal/lab"
)

const (
	honestFile   = "payments.csv"
	attackFile   = "attack.csv"
	timelineFile = "timeline.csv"
)

// table is a CSV file. A failure to write shows when it is closed.
type table struct {
	file   *os.File
	writer *csv.Writer
}

func createTable(dir, name, columns string) (*table, error) {
	file, err := os.Create(filepath.Join(dir, name))
	if err != nil {
		return nil, err
	}
	t := &table{file, csv.NewWriter(file)}
	t.add(strings.Fields(columns)...)
	return t, nil
}

func (t *table) add(cells ...string) { _ = t.writer.Write(cells) }

func (t *table) close() error {
	if t == nil {
		return nil
	}
	t.writer.Flush()
	return errors.Join(t.writer.Error(), t.file.Sync(), t.file.Close())
}

func whole[N ~int | ~int64 | ~uint64](n N) string { return strconv.FormatInt(int64(n), 10) }
func seconds(d time.Duration) string              { return strconv.FormatFloat(d.Seconds(), 'f', 3, 64) }

// paymentLog has a row for each payment, in the order in which they end.
type paymentLog struct{ honest, attack *table }

func createPaymentLog(dir string, attacked bool) (l *paymentLog, err error) {
	const columns = "time_s took_s payer payee amount_msat status attempts fee_msat attempt_fees_msat compensation_msat route failure"
	l = new(paymentLog)
	if l.honest, err = createTable(dir, honestFile, columns); err == nil && attacked {
		l.attack, err = createTable(dir, attackFile, columns)
	}
	if err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *paymentLog) Ended(p lab.Payment, o lab.Outcome, honest bool, began, ended time.Duration) {
	t := l.attack
	if honest {
		t = l.honest
	}
	t.add(seconds(began), seconds(ended-began), p.From, p.To, whole(p.Amount), lab.StatusNames[o.Status], whole(o.Attempts),
		whole(o.Fee), whole(o.AttemptFees), whole(o.Compensation), strings.Join(o.Route, " "), o.Failure)
}

func (l *paymentLog) close() error { return errors.Join(l.honest.close(), l.attack.close()) }

func writeTimeline(dir string, p *lab.Played) error {
	t, err := createTable(dir, timelineFile, `time_s succeeded failed victim_forwards victim_revenue_msat attacker_cost_msat
		attacker_locked_msat honest_locked_msat peace_succeeded peace_failed peace_forwards peace_revenue_msat`)
	if err != nil {
		return err
	}
	for i, at := range p.Timeline {
		calm := p.Peace[i]
		t.add(seconds(at.At), whole(at.Succeeded), whole(at.Failed), whole(at.VictimForwards), whole(at.VictimRevenue), whole(at.AttackerCost),
			whole(at.AttackerLocked), whole(at.HonestLocked), whole(calm.Succeeded), whole(calm.Failed), whole(calm.VictimForwards), whole(calm.VictimRevenue))
	}
	return t.close()
}
