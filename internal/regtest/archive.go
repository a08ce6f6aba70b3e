package regtest

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

// An archive file is archiveMagic and then records, each of them
//
//	crc32(rest) ‖ height ‖ length ‖ block
//
// with big-endian 32-bit numbers. A record undoes all earlier ones from its
// height up, so one of length zero is a bare reorg.
const (
	archiveMagic = "gpd blocks 1\n"
	recordHeader = 12
)

var errTorn = errors.New("incomplete record")

// archive indexes the best chain of an archive file. Other processes append to
// the same file, so it is used only under the directory's lock, after open.
type archive struct {
	file  *os.File
	end   int64 // how much of the file is indexed
	chain []archived
}

type archived struct {
	hash   chainhash.Hash
	offset int64
	length int
}

// open indexes what was appended since the last time, and cuts off a record that
// a crash left incomplete.
func (a *archive) open(path string) (err error) {
	if a.file, err = os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if err = a.catchUp(); err != nil {
		a.file.Close()
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

func (a *archive) catchUp() error {
	info, err := a.file.Stat()
	if err != nil {
		return err
	}
	if a.end == 0 || info.Size() < a.end {
		if err := a.begin(info.Size()); err != nil {
			return err
		}
	}
	r := bufio.NewReader(io.NewSectionReader(a.file, a.end, max(info.Size()-a.end, 0)))
	for a.end < info.Size() {
		height, raw, err := readRecord(r)
		if errors.Is(err, errTorn) {
			return a.file.Truncate(a.end)
		}
		if err == nil {
			err = a.index(height, raw)
		}
		if err != nil {
			return fmt.Errorf("damaged at byte %d: %w", a.end, err)
		}
	}
	return nil
}

func (a *archive) begin(size int64) error {
	magic := make([]byte, min(size, int64(len(archiveMagic))))
	if _, err := a.file.ReadAt(magic, 0); err != nil {
		return err
	}
	if !bytes.HasPrefix([]byte(archiveMagic), magic) {
		return errors.New("not a block archive of this version")
	}
	if len(magic) < len(archiveMagic) {
		if _, err := a.file.WriteAt([]byte(archiveMagic), 0); err != nil {
			return err
		}
	}
	a.end = int64(len(archiveMagic))
	a.chain = []archived{{hash: *chaincfg.RegressionNetParams.GenesisHash}}
	return nil
}

func readRecord(r *bufio.Reader) (penalty.Height, []byte, error) {
	record := make([]byte, recordHeader)
	if _, err := io.ReadFull(r, record); err != nil {
		return 0, nil, torn(err)
	}
	length := binary.BigEndian.Uint32(record[8:])
	if length > wire.MaxBlockPayload {
		return 0, nil, errors.New("oversized block")
	}
	record = append(record, make([]byte, length)...)
	if _, err := io.ReadFull(r, record[recordHeader:]); err != nil {
		return 0, nil, torn(err)
	}
	if crc32.ChecksumIEEE(record[4:]) != binary.BigEndian.Uint32(record) {
		if _, err := r.Peek(1); err != nil {
			return 0, nil, torn(err)
		}
		return 0, nil, errors.New("wrong checksum")
	}
	return penalty.Height(binary.BigEndian.Uint32(record[4:])), record[recordHeader:], nil
}

func torn(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errTorn
	}
	return err
}

// index takes in the record that lies at a.end.
func (a *archive) index(height penalty.Height, raw []byte) error {
	if height == 0 || height > a.tip().Height+1 || (len(raw) > 0 && len(raw) < wire.MaxBlockHeaderPayload) {
		return fmt.Errorf("block %d does not fit the chain", height)
	}
	a.chain = a.chain[:height]
	if len(raw) > 0 {
		hash := chainhash.DoubleHashH(raw[:wire.MaxBlockHeaderPayload])
		a.chain = append(a.chain, archived{hash: hash, offset: a.end + recordHeader, length: len(raw)})
	}
	a.end += int64(recordHeader + len(raw))
	return nil
}

// put sets the block at a height, or with none, undoes that height.
func (a *archive) put(height penalty.Height, raw []byte) error {
	record := binary.BigEndian.AppendUint32(make([]byte, 4), uint32(height))
	record = binary.BigEndian.AppendUint32(record, uint32(len(raw)))
	record = append(record, raw...)
	binary.BigEndian.PutUint32(record, crc32.ChecksumIEEE(record[4:]))
	if _, err := a.file.WriteAt(record, a.end); err != nil {
		return err
	}
	return a.index(height, raw)
}

func (a *archive) get(height penalty.Height) ([]byte, error) {
	raw := make([]byte, a.chain[height].length)
	_, err := a.file.ReadAt(raw, a.chain[height].offset)
	return raw, err
}

func (a *archive) tip() block.ID {
	last := len(a.chain) - 1
	return block.ID{Height: penalty.Height(last), Hash: a.chain[last].hash}
}
